package com.example.nfcsec;

import java.math.BigInteger;

/** The little of ASN.1 that the platform does not do for us. {@link Input} reads it. */
final class Der {
  static final int BOOLEAN = 0x01;
  static final int INTEGER = 0x02;
  static final int BIT_STRING = 0x03;
  static final int OCTET_STRING = 0x04;
  static final int OID = 0x06;
  static final int UTF8_STRING = 0x0c;
  static final int PRINTABLE_STRING = 0x13;
  static final int IA5_STRING = 0x16;
  static final int SEQUENCE = 0x30;
  static final int SET = 0x31;

  /** The contents of the OID 2.5.4.3. */
  static final byte[] COMMON_NAME = Octets.of(0x55, 4, 3);

  private Der() {}

  static byte[] of(int tag, byte[]... parts) {
    byte[] contents = Octets.join(parts);
    int size = contents.length;
    byte[] length =
        size < 0x80
            ? Octets.of(size)
            : size < 0x100 ? Octets.of(0x81, size) : Octets.of(0x82, size >> 8, size);
    return Octets.join(Octets.of(tag), length, contents);
  }

  static byte[] integer(byte[] magnitude) {
    return of(INTEGER, new BigInteger(1, magnitude).toByteArray());
  }
}
