package com.example.nfcsec;

/**
 * The SEP octet that starts each PDU: {@code 0 0 SVC(2 bits) MSG(4 bits)}. These values are
 * reconstructed, and not checked against the text of ECMA-385.
 */
final class Pdu {
  static final int SSE = 0x00;
  static final int SCH = 0x10;
  static final int MSG = 0x0f;

  static final int ACT_REQ = 0;
  static final int ACT_RES = 1;
  static final int VFY_REQ = 2;
  static final int VFY_RES = 3;
  static final int ENC = 4;
  static final int TMN = 6;
  static final int ERROR = 15;

  private Pdu() {}
}
