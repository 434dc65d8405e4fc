package com.example.nfcsec;

import static com.example.nfcsec.Octets.join;

import java.util.Arrays;

/** The KDF of ECMA-411 9.5.2. It gives MKA and KEIA from the PSAK, and likewise MK and K from Z. */
final class Keys {
  final byte[] master;
  final byte[] encryption;

  /** The block from which the IVs are cut (9.6.1). Its input is reconstructed. */
  private final byte[] ivs;

  Keys(byte[] secret, byte[] na, byte[] nb, Titles titles) {
    byte[] seed = join(Arrays.copyOf(na, 8), Arrays.copyOf(nb, 8));
    byte[] context = join(seed, titles.idS(), titles.idR());
    byte[] skeyseed = Aes.cmac(seed, secret);
    master = Aes.cmac(skeyseed, context, Octets.of(1));
    encryption = Aes.cmac(skeyseed, master, context, Octets.of(2));
    ivs = Aes.cmac(master, encryption, na, nb, Octets.of(3));
  }

  byte[] recipientIv() {
    return Arrays.copyOfRange(ivs, 0, 12);
  }

  byte[] channelIv() {
    return Arrays.copyOfRange(ivs, 2, 14);
  }

  byte[] senderIv() {
    return Arrays.copyOfRange(ivs, 4, 16);
  }

  /** Returns a key confirmation tag. */
  byte[] tag(int label, byte[]... fields) {
    return Arrays.copyOf(Aes.cmac(master, Octets.of(label), join(fields)), Aes.TAG);
  }
}
