package com.example.nfcsec;

import static java.nio.charset.StandardCharsets.US_ASCII;

import java.security.GeneralSecurityException;
import java.security.PublicKey;
import java.util.Base64;

/** A request for a certificate (PKCS #10, RFC 2986), which proves that the phone holds its key. */
public final class SigningRequest {
  private static final byte[] ECDSA_WITH_SHA256 = Octets.of(0x2a, 0x86, 0x48, 0xce, 0x3d, 4, 3, 2);

  final PublicKey key;
  final byte[] der;

  /** Signs a request. The name in it is a placeholder, since the CA chooses the name. */
  public SigningRequest(PublicKey key, Signer signer) throws GeneralSecurityException {
    this.key = key;
    byte[] name =
        Der.of(
            Der.SEQUENCE,
            Der.of(Der.OID, Der.COMMON_NAME),
            Der.of(Der.UTF8_STRING, "phone".getBytes(US_ASCII)));
    byte[] info =
        Der.of(
            Der.SEQUENCE,
            Der.integer(Octets.of(0)), // the version
            Der.of(Der.SEQUENCE, Der.of(Der.SET, name)),
            key.getEncoded(),
            Der.of(0xa0)); // no attributes
    der =
        Der.of(
            Der.SEQUENCE,
            info,
            Der.of(Der.SEQUENCE, Der.of(Der.OID, ECDSA_WITH_SHA256)),
            Der.of(Der.BIT_STRING, Octets.of(0), signer.sign(info)));
  }

  /** Returns the file for {@code nfcsec ca issue --request}. */
  public String pem() {
    return "-----BEGIN CERTIFICATE REQUEST-----\n"
        + Base64.getMimeEncoder(64, Octets.of('\n')).encodeToString(der)
        + "\n-----END CERTIFICATE REQUEST-----\n";
  }
}
