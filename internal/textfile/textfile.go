// Package textfile reads files as editors, spreadsheets and shells save them.
// No error quotes a file's content, which may be secret.
package textfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"

	"example.com/nfcsec/internal/typed"
)

// Read returns the text of a regular file of at most limit octets, as [Decode] gives it.
func Read(path string, limit int64) (string, error) {
	data, _, err := ReadBytes(path, limit)
	if err != nil {
		return "", err
	}
	text, _, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadBytes returns the content of a regular file of at most limit octets, and
// the attributes of the very file that it read. Its errors name the path as
// [typed.ShowPath] allows, and match [fs.ErrNotExist] and [fs.ErrPermission].
func ReadBytes(path string, limit int64) ([]byte, fs.FileInfo, error) {
	data, info, err := readBytes(path, limit)
	if err == nil {
		return data, info, nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w to user %d: check the owner and mode of the file and its folders", err, os.Geteuid())
	}
	shown := typed.ShowPath(path)
	if _, rest := typed.Missing(path); typed.PathSlip(rest) != "" && !typed.Secret(rest) {
		err = fmt.Errorf("%w; %s", err, typed.PathSlip(rest))
	} else if shown != path {
		err = fmt.Errorf("%w; write the path of a file, and not what the file holds", err)
	}
	return nil, nil, fmt.Errorf("%s: %w", shown, err)
}

func readBytes(path string, limit int64) ([]byte, fs.FileInfo, error) {
	// Without O_NONBLOCK, opening a FIFO would wait for a writer.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, nil, err
	case info.IsDir():
		return nil, nil, errors.New("this is a folder: name a file in it")
	case !info.Mode().IsRegular():
		return nil, nil, errors.New("this is a pipe or a device, not a regular file: save its content to one")
	}
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return nil, nil, err
	}
	if int64(len(data)) > limit {
		return nil, nil, fmt.Errorf("larger than the limit of %d octets: is it the right file?", limit)
	}
	return data, info, nil
}
