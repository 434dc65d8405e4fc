package textfile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const sample = "# Zoë 🔑\nname = \"front door\"\n"

// saved returns the sample in each encoding and with each line end.
func saved(t testing.TB) map[string][]byte {
	files := map[string][]byte{}
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":            unicode.UTF8,
		"UTF-8 with BOM":   unicode.UTF8BOM,
		"UTF-16LE":         unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":         unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no BOM": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, no BOM": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE":         utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE":         utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for endName, end := range map[string]string{"LF": "\n", "CRLF": "\r\n", "CR": "\r", "CRCRLF": "\r\r\n"} {
			data, err := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(sample, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			files[name+" "+endName] = data
		}
	}
	return files
}

func TestDecodeAndEncode(t *testing.T) {
	for name, data := range saved(t) {
		text, format, err := Decode(data)
		if text != sample || err != nil {
			t.Errorf("%s: got %q, %v", name, text, err)
		}
		if again := format.Encode(text); !bytes.Equal(again, data) {
			t.Errorf("%s: encoded as %q, was %q", name, again, data)
		}
	}
}

func TestJoinedFiles(t *testing.T) {
	if text, _, err := Decode([]byte("\ufeffa\r\n\ufeffb\n\x1a")); text != "a\nb\n" || err != nil {
		t.Errorf("got %q, %v", text, err)
	}
}

func TestAmbiguousText(t *testing.T) {
	for data, want := range map[string]string{
		"a\nZo\xeb\n":                      "line 2: not UTF-8",
		"abcdefghijk\nb\x00c\x00":          "line 2: binary data, or a mix",
		"\xff\xfea\x00\n\x00b":             "line 2: UTF-16 that is cut short",
		"\xff\xfe\x00\xd8a\x00":            "line 1: UTF-16 that is cut short",
		"\xff\xfe\x00\x00\x00\x00\x11\x00": "line 1: UTF-32",
		"PK\x03\x04":                       "workbook",
	} {
		if _, _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
	if got := Lenient([]byte("Zo\xeb\r\n")); got != "Zo\xeb\n" {
		t.Errorf("Lenient gave %q", got)
	}
}

func TestReadIsBounded(t *testing.T) {
	dir := t.TempDir()
	fifo, file := filepath.Join(dir, "fifo"), filepath.Join(dir, "file")
	if err := errors.Join(syscall.Mkfifo(fifo, 0o600), os.WriteFile(file, []byte("12345"), 0o600)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{fifo: "not a regular file", "/dev/zero": "not a regular file", dir: "folder", file: "limit of 4"} {
		if _, err := Read(path, 4); err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), path+": ") {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if text, err := Read(file, 5); text != "12345" || err != nil {
		t.Errorf("at the limit: %q, %v", text, err)
	}
	if _, err := Read(file+"2", 5); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, data := range saved(f) {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, format, err := Decode(data)
		if err != nil {
			return
		}
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") || text != Lenient(data) {
			t.Fatalf("decoded as %q", text)
		}
		if !format.bom || strings.Contains(text, bom) {
			return // without a mark, the encoding is a guess that an edit may change
		}
		if again, _, err := Decode(format.Encode(text)); again != text || err != nil {
			t.Fatalf("%q came back as %q, %v", text, again, err)
		}
	})
}
