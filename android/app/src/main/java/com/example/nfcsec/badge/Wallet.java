package com.example.nfcsec.badge;

import android.content.Context;
import android.content.SharedPreferences;
import com.example.nfcsec.Badge;
import com.example.nfcsec.Bundle;
import com.example.nfcsec.Refusal;
import com.example.nfcsec.SigningRequest;
import java.io.IOException;
import java.security.GeneralSecurityException;
import java.util.Base64;
import java.util.Collections;
import java.util.List;
import java.util.TreeSet;
import java.util.UUID;
import java.util.concurrent.CopyOnWriteArrayList;

/** The badges on this phone, and the keys that wait for one. Any thread may use it. */
final class Wallet {
  // Each way of enrolling has one spare key, which it offers until it is taken or discarded.
  static final String FOR_TAP = "spare-for-tap";
  static final String FOR_FILE = "spare-for-file";

  // These stand before a key's alias.
  private static final String BUNDLE = "bundle:";
  private static final String WHEN_LOCKED = "when-locked:";

  /** A badge, under the alias of its key. */
  static final class Entry {
    final String alias;
    final Bundle bundle;
    final Badge badge;

    Entry(String alias, Bundle bundle) {
      this.alias = alias;
      this.bundle = bundle;
      badge = new Badge(bundle, Keystore.signer(alias));
    }
  }

  private final App app;
  private final SharedPreferences stored;
  private final List<Entry> entries = new CopyOnWriteArrayList<>();

  /** Such a badge stays stored, with its key, for a version of the app that can read it. */
  private final List<String> unreadable = new CopyOnWriteArrayList<>();

  Wallet(App app) {
    this.app = app;
    stored = app.getSharedPreferences("wallet", Context.MODE_PRIVATE);
    for (String key : new TreeSet<>(stored.getAll().keySet())) {
      if (key.startsWith(BUNDLE)) {
        String alias = key.substring(BUNDLE.length());
        try {
          byte[] octets = Base64.getDecoder().decode(stored.getString(key, ""));
          entries.add(new Entry(alias, new Bundle(octets)));
        } catch (Refusal | IllegalArgumentException e) {
          unreadable.add(alias);
        }
      }
    }
  }

  /** Returns the oldest first, so that a new site cannot stand in front of an old one's doors. */
  List<Entry> entries() {
    return Collections.unmodifiableList(entries);
  }

  List<String> unreadable() {
    return Collections.unmodifiableList(unreadable);
  }

  boolean onlyWhenUnlocked(Entry entry) {
    return !stored.getBoolean(WHEN_LOCKED + entry.alias, false);
  }

  void setOnlyWhenUnlocked(Entry entry, boolean only) {
    stored.edit().putBoolean(WHEN_LOCKED + entry.alias, !only).apply();
  }

  /** Returns the alias of a spare key, or null if none has been made. */
  String spare(String way) {
    return stored.getString(way, null);
  }

  /** Returns a request for a spare key, which it makes if need be. */
  synchronized SigningRequest request(String way) throws GeneralSecurityException, IOException {
    if (Keystore.publicKey(spare(way)) == null) {
      // The time comes first, so that aliases sort by age.
      String alias = System.currentTimeMillis() + "-" + UUID.randomUUID();
      Keystore.generate(alias);
      commit(stored.edit().putString(way, alias));
    }
    return new SigningRequest(Keystore.publicKey(spare(way)), Keystore.signer(spare(way)));
  }

  /** Erases a spare key. A CA refuses one that it has revoked, or knows by another name. */
  synchronized void discard(String way) throws GeneralSecurityException, IOException {
    String alias = spare(way);
    if (alias != null) {
      commit(stored.edit().remove(way));
      Keystore.delete(alias);
    }
  }

  /** Returns the badge that this one would replace, or null. */
  Entry replacedBy(Bundle bundle) {
    return entries.stream().filter(old -> bundle.replaces(old.bundle)).findFirst().orElse(null);
  }

  /** Returns the alias of a bundle's key: the spare, or that of the badge it renews. Else null. */
  String keyOf(Bundle bundle, String way) throws GeneralSecurityException {
    Entry old = replacedBy(bundle);
    for (String alias : new String[] {spare(way), old == null ? null : old.alias}) {
      if (bundle.isFor(Keystore.publicKey(alias))) {
        return alias;
      }
    }
    return null;
  }

  /** Stores a badge and drops the one that it replaces, in one write. The setting carries over. */
  synchronized void add(Bundle bundle, String way) throws GeneralSecurityException, IOException {
    String alias = keyOf(bundle, way);
    if (alias == null) {
      throw new GeneralSecurityException("the badge's key is gone");
    }
    Entry old = replacedBy(bundle);
    SharedPreferences.Editor change = old == null ? stored.edit() : without(old.alias);
    if (alias.equals(spare(way))) {
      change.remove(way);
    }
    change.putBoolean(WHEN_LOCKED + alias, old != null && !onlyWhenUnlocked(old));
    commit(change.putString(BUNDLE + alias, Base64.getEncoder().encodeToString(bundle.encoded())));

    if (old == null) {
      entries.add(new Entry(alias, bundle));
    } else {
      entries.set(entries.indexOf(old), new Entry(alias, bundle));
    }
    ExpiryJob.schedule(app);
    app.changed();
    if (old != null && !old.alias.equals(alias)) {
      Keystore.delete(old.alias);
    }
  }

  synchronized void remove(String alias) throws GeneralSecurityException, IOException {
    Keystore.delete(alias);
    commit(without(alias));
    entries.removeIf(entry -> entry.alias.equals(alias));
    unreadable.remove(alias);
    app.changed();
  }

  private SharedPreferences.Editor without(String alias) {
    return stored.edit().remove(BUNDLE + alias).remove(WHEN_LOCKED + alias);
  }

  private static void commit(SharedPreferences.Editor change) throws IOException {
    if (!change.commit()) {
      throw new IOException("the phone's storage may be full");
    }
  }
}
