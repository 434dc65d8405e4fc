package com.example.nfcsec;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.security.GeneralSecurityException;
import java.security.KeyPair;
import java.security.Signature;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** A certificate that a test writes field by field, right or wrong. */
final class Issued extends Base {
  final String name;
  final Map<String, byte[]> extensions = new LinkedHashMap<>();
  Issued issuer;
  KeyPair keys = P256.generate();
  String from = "200101000000Z";
  String until = "400101000000Z";
  String algorithm = "SHA256withECDSA";

  /** Starts a device's certificate, which signs itself if issuer is null. */
  Issued(String name, Issued issuer) {
    this.name = name;
    this.issuer = issuer == null ? this : issuer;
  }

  static Issued ca(String name, Issued issuer) {
    return new Issued(name, issuer).with(19, true, "30030101ff");
  }

  /** Sets the extension 2.5.29.number. */
  Issued with(int number, boolean critical, String value) {
    extensions.put(
        "" + number,
        Der.of(
            Der.SEQUENCE,
            Der.of(Der.OID, Octets.of(0x55, 29, number)),
            hex(critical ? "0101ff" : ""),
            Der.of(Der.OCTET_STRING, hex(value))));
    return this;
  }

  byte[] der() {
    String oid =
        Map.of(
                "SHA256withECDSA", "06082a8648ce3d040302",
                "SHA1withECDSA", "06072a8648ce3d0401",
                "SHA256withRSA", "06092a864886f70d01010b0500")
            .get(algorithm);
    byte[] all = Der.of(Der.SEQUENCE, extensions.values().toArray(new byte[0][]));
    byte[] signed =
        Der.of(
            Der.SEQUENCE,
            hex("a003020102" + "020107"),
            Der.of(Der.SEQUENCE, hex(oid)),
            issuer.subject(),
            Der.of(
                Der.SEQUENCE,
                Der.of(0x17, from.getBytes(UTF_8)),
                Der.of(0x17, until.getBytes(UTF_8))),
            subject(),
            keys.getPublic().getEncoded(),
            extensions.isEmpty() ? Octets.NONE : Der.of(0xa3, all));
    try {
      Signature signature = Signature.getInstance(algorithm);
      signature.initSign(issuer.keys.getPrivate());
      signature.update(signed);
      byte[] bits = Der.of(Der.BIT_STRING, hex("00"), signature.sign());
      return Der.of(Der.SEQUENCE, signed, Der.of(Der.SEQUENCE, hex(oid)), bits);
    } catch (GeneralSecurityException e) {
      throw new AssertionError(e);
    }
  }

  /** Takes a name of the form "a+b" for two common names, and "" for an organisation alone. */
  private byte[] subject() {
    List<byte[]> parts = new ArrayList<>();
    for (String part : name.split("\\+")) {
      byte[] type = Der.of(Der.OID, part.isEmpty() ? hex("55040a") : Der.COMMON_NAME);
      byte[] value = Der.of(Der.UTF8_STRING, (part.isEmpty() ? "Site" : part).getBytes(UTF_8));
      parts.add(Der.of(Der.SET, Der.of(Der.SEQUENCE, type, value)));
    }
    return Der.of(Der.SEQUENCE, parts.toArray(new byte[0][]));
  }
}
