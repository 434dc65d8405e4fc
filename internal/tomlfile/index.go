package tomlfile

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"example.com/nfcsec/internal/typed"
)

// An indexer finds the line of each key, header and inline table.
type indexer struct {
	path     string
	newlines []uint32       // their offsets
	lines    map[string]int // by dotted path
}

// index returns the lines, or the first key that is repeated. Keys are the same in either letter case.
func index(path string, text []byte) (map[string]int, error) {
	x := indexer{path: path, lines: map[string]int{}}
	for offset, b := range text {
		if b == '\n' {
			x.newlines = append(x.newlines, uint32(offset))
		}
	}
	var parser unstable.Parser
	parser.Reset(text)
	prefix, arrays := "", map[string]int{}
	for parser.NextExpression() {
		node := parser.Expression()
		if node.Kind == unstable.KeyValue {
			if err := x.keyValue(prefix, node); err != nil {
				return nil, err
			}
			continue
		}
		name, line := x.key(node)
		x.lines[name] = cmp.Or(x.lines[name], line)
		if node.Kind == unstable.ArrayTable {
			arrays[name]++
			name += "." + strconv.Itoa(arrays[name]-1)
			x.lines[name] = line
		}
		prefix = name + "."
	}
	return x.lines, nil // a syntax error is the decoder's to report
}

func (x indexer) line(node *unstable.Node) int {
	before, _ := slices.BinarySearch(x.newlines, node.Raw.Offset)
	return before + 1
}

func (x indexer) key(node *unstable.Node) (name string, line int) {
	var parts []string
	for keys := node.Key(); keys.Next(); {
		parts, line = append(parts, strings.ToLower(string(keys.Node().Data))), x.line(keys.Node())
	}
	return strings.Join(parts, "."), line
}

func (x indexer) keyValue(prefix string, node *unstable.Node) error {
	name, line := x.key(node)
	if first, ok := x.lines[prefix+name]; ok {
		return Place{x.path, line}.Errorf("%s is already set on line %d: write it once, with all that is meant", typed.Quote(name), first)
	}
	x.lines[prefix+name] = line
	if node.Value().Kind != unstable.Array {
		return x.inline(prefix+name, node.Value())
	}
	for i, items := 0, node.Value().Children(); items.Next(); i++ {
		if err := x.inline(prefix+name+"."+strconv.Itoa(i), items.Node()); err != nil {
			return err
		}
	}
	return nil
}

func (x indexer) inline(name string, node *unstable.Node) error {
	if node.Kind != unstable.InlineTable {
		return nil
	}
	x.lines[name] = x.line(node)
	for pairs := node.Children(); pairs.Next(); {
		if err := x.keyValue(name+".", pairs.Node()); err != nil {
			return err
		}
	}
	return nil
}
