package com.example.nfcsec;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.Security;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import org.conscrypt.Conscrypt;
import org.json.JSONArray;
import org.json.JSONObject;

/** Puts Conscrypt, which is Android's provider, first if the build asks for it. */
abstract class Base {
  static final boolean CONSCRYPT = "Conscrypt".equals(System.getProperty("provider"));

  static {
    if (CONSCRYPT) {
      Security.insertProviderAt(Conscrypt.newProvider(), 1);
    }
  }

  static byte[] hex(String text) {
    return HexFormat.of().parseHex(text);
  }

  static String hex(byte[] octets) {
    return HexFormat.of().formatHex(octets);
  }

  static List<JSONObject> load(String file) throws IOException {
    List<JSONObject> all = new ArrayList<>();
    new JSONArray(Files.readString(Path.of(file))).forEach(item -> all.add((JSONObject) item));
    return all;
  }

  static byte[] bundle(List<String> doors, List<byte[]> cas, byte[] ttp, byte[] badge) {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.writeBytes(Bundle.MAGIC);
    out.writeBytes(Octets.tlv(Bundle.SERVICE, "door".getBytes(UTF_8)));
    doors.forEach(door -> out.writeBytes(Octets.tlv(Bundle.PATTERN, door.getBytes(UTF_8))));
    cas.forEach(ca -> out.writeBytes(Octets.tlv(Bundle.CA, ca)));
    out.writeBytes(ttp == null ? Octets.NONE : Octets.tlv(Bundle.TTP, ttp));
    out.writeBytes(Octets.tlv(Bundle.BADGE, badge));
    return out.toByteArray();
  }
}
