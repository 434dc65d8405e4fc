package com.example.nfcsec.badge;

import static java.nio.charset.StandardCharsets.UTF_8;

import android.content.ContentProvider;
import android.content.ContentValues;
import android.content.Context;
import android.database.Cursor;
import android.database.MatrixCursor;
import android.net.Uri;
import android.os.ParcelFileDescriptor;
import android.provider.OpenableColumns;
import com.example.nfcsec.SigningRequest;
import java.io.File;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.nio.file.Files;

/** Lends the signing request, and nothing else, to the app that the person shares it with. */
public final class RequestFile extends ContentProvider {
  static final String TYPE = "application/pkcs10";

  private static final String NAME = "badge-request.csr";

  static Uri write(Context context, SigningRequest request) throws IOException {
    Files.write(file(context).toPath(), request.pem().getBytes(UTF_8));
    return Uri.parse("content://" + context.getPackageName() + ".request/" + NAME);
  }

  private static File file(Context context) {
    return new File(context.getCacheDir(), NAME);
  }

  @Override
  public boolean onCreate() {
    return true;
  }

  @Override
  public ParcelFileDescriptor openFile(Uri uri, String mode) throws FileNotFoundException {
    return ParcelFileDescriptor.open(file(getContext()), ParcelFileDescriptor.MODE_READ_ONLY);
  }

  @Override
  public String getType(Uri uri) {
    return TYPE;
  }

  @Override
  public Cursor query(Uri uri, String[] columns, String where, String[] values, String order) {
    String[] known = {OpenableColumns.DISPLAY_NAME, OpenableColumns.SIZE};
    MatrixCursor cursor = new MatrixCursor(columns == null ? known : columns);
    cursor.newRow().add(known[0], NAME).add(known[1], file(getContext()).length());
    return cursor;
  }

  @Override
  public Uri insert(Uri uri, ContentValues values) {
    return null;
  }

  @Override
  public int update(Uri uri, ContentValues changes, String where, String[] values) {
    return 0;
  }

  @Override
  public int delete(Uri uri, String where, String[] values) {
    return 0;
  }
}
