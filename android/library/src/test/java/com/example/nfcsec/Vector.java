package com.example.nfcsec;

import java.math.BigInteger;
import java.security.GeneralSecurityException;
import java.security.KeyFactory;
import java.security.PrivateKey;
import java.security.interfaces.ECPublicKey;
import java.security.spec.ECPrivateKeySpec;
import java.util.ArrayList;
import java.util.List;
import javax.crypto.Cipher;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.SecretKeySpec;
import org.json.JSONArray;
import org.json.JSONObject;

/** A recorded exchange, which a badge repeats octet for octet when it is dealt the same chance. */
final class Vector extends Base {
  final JSONObject json;
  final String name;

  /** Null for the suite psk. */
  final Bundle bundle;

  private Vector(JSONObject json) throws Refusal {
    this.json = json;
    name = json.getString("name");
    byte[] ttp = has("CertTTP") ? get("CertTTP") : null;
    bundle =
        has("CA")
            ? new Bundle(bundle(List.of("door-*"), List.of(get("CA")), ttp, get("CertB")))
            : null;
  }

  static List<Vector> handshakes() throws Exception {
    return read("../../sec/testdata/handshakes.json");
  }

  static List<Vector> taps() throws Exception {
    return read("src/test/resources/apdu.json");
  }

  static Vector named(String name) throws Exception {
    return handshakes().stream().filter(v -> v.name.equals(name)).findFirst().orElseThrow();
  }

  private static List<Vector> read(String file) throws Exception {
    List<Vector> all = new ArrayList<>();
    for (JSONObject json : load(file)) {
      if (json.getInt("pid") >= CertHandshake.PID) {
        all.add(new Vector(json));
      }
    }
    return all;
  }

  boolean has(String value) {
    return json.getJSONObject("values").has(value);
  }

  byte[] get(String value) {
    return hex(json.getJSONObject("values").getString(value));
  }

  /** Returns the PDUs or the APDUs in their order: the door's at the even places. */
  List<byte[]> script() {
    List<byte[]> all = new ArrayList<>();
    if (json.has("apdus")) {
      json.getJSONArray("apdus").forEach(line -> all.add(hex(((String) line).substring(2))));
      return all;
    }
    for (String pdu : List.of("ACT_REQ", "ACT_RES", "VFY_REQ", "VFY_RES")) {
      all.add(hex(json.getJSONObject("handshake").getString(pdu)));
    }
    json.getJSONArray("messages").forEach(m -> all.add(hex(((JSONObject) m).getString("ENC"))));
    return all;
  }

  /** Returns the data of each ENC of one end, in hex. */
  List<String> messages(String from) {
    List<String> all = new ArrayList<>();
    for (Object item : json.optJSONArray("messages", new JSONArray())) {
      if (((JSONObject) item).getString("from").equals(from)) {
        all.add(((JSONObject) item).getString("data"));
      }
    }
    return all;
  }

  /** Returns an ENC of either end, made with the platform's GCM alone. */
  byte[] enc(int number, byte[] data) throws GeneralSecurityException {
    byte[] sn = Octets.of(number >> 16, number >> 8, number);
    Cipher gcm = Cipher.getInstance("AES/GCM/NoPadding");
    gcm.init(
        Cipher.ENCRYPT_MODE,
        new SecretKeySpec(get("K"), "AES"),
        new GCMParameterSpec(96, Octets.xor(get("StartVar"), sn)));
    gcm.updateAAD(Octets.join(Octets.of(0x14, 0), sn));
    return Octets.join(Octets.of(0x14), sn, gcm.doFinal(data));
  }

  PrivateKey privateKey(String value) throws GeneralSecurityException {
    ECPublicKey any = (ECPublicKey) bundle.certificate.key;
    return KeyFactory.getInstance("EC")
        .generatePrivate(new ECPrivateKeySpec(new BigInteger(1, get(value)), any.getParams()));
  }

  /** The standard's own mapping does not bind the certificates, and most vectors are of it. */
  Titles titles() {
    if (get("ID_S").length > 3 + get("title_S").length) {
      return new Titles(get("title_S"), get("title_R"));
    }
    return new Titles(get("title_S"), get("title_R")) {
      @Override
      Titles bind(byte[] certA, byte[] certB) {
        return this;
      }
    };
  }
}
