/**
 * A badge in plain Java: the NFC-SEC Recipient on the {@code apdu} carrier.
 *
 * <p>Give each command APDU to a {@link com.example.nfcsec.Card}, and send back what it returns.
 * The card tells your {@link com.example.nfcsec.Service} of each door that authenticates. The
 * package does no I/O and starts no thread. A is the door and B the badge, as in the standards.
 */
package com.example.nfcsec;
