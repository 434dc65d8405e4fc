package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const bom = "\ufeff"

// A Format is how a text was stored. The zero value is UTF-8 with LF.
type Format struct {
	width   int // octets in a code unit of UTF-16 or UTF-32; 0 for UTF-8
	big     bool
	bom     bool
	newline string
}

// lineEnd takes in CR CR LF, which comes of converting a file to CRLF twice.
var lineEnd = regexp.MustCompile(`\r\r\n|\r\n|\r|\n`)

// Decode turns UTF-8, UTF-16 or UTF-32, with any line ends, into UTF-8 with LF
// and no byte-order mark. It refuses a legacy code page, since nothing in a
// file says which one it is.
func Decode(data []byte) (string, Format, error) {
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) {
		return "", Format{}, errors.New(`this is a workbook, document or archive, not text: save it as "CSV UTF-8" or plain text`)
	}
	text, format, err := decode(data)
	if err != nil {
		return "", Format{}, err
	}
	n := 0
	for line := range strings.Lines(text) {
		n++
		if strings.Contains(line, "\x00") {
			return "", Format{}, fmt.Errorf("line %d: binary data, or a mix of UTF-8 and UTF-16: save the file as UTF-8 text", n)
		}
		if !utf8.ValidString(line) {
			return "", Format{}, fmt.Errorf("line %d: not UTF-8, perhaps a legacy code page such as Windows-1252: save the file as UTF-8", n)
		}
	}
	return text, format, nil
}

// Lenient is [Decode] for text in which only the ASCII counts, such as PEM:
// whatever does not decode is passed on as it is.
func Lenient(data []byte) string {
	text, _, err := decode(data)
	if err != nil {
		return string(data)
	}
	return text
}

func decode(data []byte) (string, Format, error) {
	f := detect(data)
	text, err := f.toUTF8(data)
	if err != nil {
		return "", f, err
	}
	f.bom = strings.HasPrefix(text, bom)
	text = strings.ReplaceAll(text, bom, "") // joined files have one each
	text = strings.TrimRight(text, "\x1a")   // the end mark of DOS's COPY
	if strings.Contains(text, "\r") {
		f.newline = lineEnd.FindString(text)
		text = lineEnd.ReplaceAllString(text, "\n")
	}
	return text, f, nil
}

// detect goes by the byte-order mark or, failing that, by where the zeros of
// ASCII characters fall.
func detect(data []byte) Format {
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")):
		return Format{width: 4}
	case bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return Format{width: 4, big: true}
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		return Format{width: 2}
	case bytes.HasPrefix(data, []byte("\xfe\xff")):
		return Format{width: 2, big: true}
	}
	var zeros [2]int
	for i, b := range data {
		if b == 0 {
			zeros[i%2]++
		}
	}
	if len(data)%2 == 0 && max(zeros[0], zeros[1]) > len(data)/3 {
		return Format{width: 2, big: zeros[0] > zeros[1]}
	}
	return Format{}
}

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

func (f Format) order() byteOrder {
	if f.big {
		return binary.BigEndian
	}
	return binary.LittleEndian
}

// toUTF8 fails where a decoder would put U+FFFD, which would change a name in silence.
func (f Format) toUTF8(data []byte) (string, error) {
	if f.width == 0 {
		return string(data), nil
	}
	var out strings.Builder
	for order := f.order(); len(data) > 0; {
		r, size := rune(-1), f.width
		switch {
		case len(data) < size:
		case size == 4:
			r = rune(order.Uint32(data))
		default:
			r = rune(order.Uint16(data))
			if utf16.IsSurrogate(r) && len(data) >= 4 {
				if pair := utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); pair != utf8.RuneError {
					r, size = pair, 4
				}
			}
		}
		if !utf8.ValidRune(r) {
			return "", fmt.Errorf("line %d: UTF-%d that is cut short or damaged: save the file again, as UTF-8",
				1+strings.Count(out.String(), "\n"), 8*f.width)
		}
		out.WriteRune(r)
		data = data[size:]
	}
	return out.String(), nil
}

// Encode returns text, which is UTF-8 with LF, as a file of this format.
func (f Format) Encode(text string) []byte {
	if f.newline != "" {
		text = strings.ReplaceAll(text, "\n", f.newline)
	}
	if f.bom {
		text = bom + text
	}
	var out []byte
	switch order := f.order(); f.width {
	case 2:
		for _, unit := range utf16.Encode([]rune(text)) {
			out = order.AppendUint16(out, unit)
		}
	case 4:
		for _, r := range text {
			out = order.AppendUint32(out, uint32(r))
		}
	default:
		out = []byte(text)
	}
	return out
}
