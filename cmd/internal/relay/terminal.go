package relay

import (
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"example.com/nfcsec/internal/printable"
)

// IsTerminal reports whether w is one.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ)
	return err == nil
}

// Display returns w as an output for [Open]. If w is a terminal, what
// could act on it is escaped, apart from line ends and tabs.
func Display(w io.Writer) io.Writer {
	if IsTerminal(w) {
		return &terminal{w: w}
	}
	return w
}

type terminal struct {
	w    io.Writer
	held string // the start of a character or of a CRLF, which the next write may complete
}

func (t *terminal) Write(p []byte) (int, error) {
	text := strings.ReplaceAll(t.held+string(p), "\r\n", "\n")
	var out strings.Builder
	for text != "" && text != "\r" && utf8.FullRuneInString(text) {
		r, size := utf8.DecodeRuneInString(text)
		if r == '\n' || r == '\t' {
			out.WriteRune(r)
		} else {
			out.WriteString(printable.Text(text[:size]))
		}
		text = text[size:]
	}
	t.held = text
	if _, err := io.WriteString(t.w, out.String()); err != nil {
		return 0, err
	}
	return len(p), nil
}

// flush shows what nothing will now complete.
func (t *terminal) flush() {
	_, _ = io.WriteString(t.w, printable.Text(t.held))
	t.held = ""
}
