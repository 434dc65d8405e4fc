package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"example.com/nfcsec/test/rig"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	link    = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.*)`)
	unsafe  = regexp.MustCompile(`[^\pL\pN _-]`)
	// Outside Markdown, a page is named by its path, perhaps from docs/ on.
	mention = regexp.MustCompile(`[\w./-]*\w\.md\b(#[\w-]+)?`)
)

// A tree is the checkout's files by their paths. A folder, and a file that is not text, is empty.
type tree map[string]string

func checkout(t *testing.T) tree {
	files := tree{}
	root := os.DirFS(rig.Root(t))
	check(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		made := []string{".git", "bin", "build", "dist", "node_modules", "target", "testdata"}
		if entry.IsDir() && slices.Contains(made, entry.Name()) {
			return fs.SkipDir
		}
		files[name] = ""
		if entry.Type().IsRegular() {
			data, err := fs.ReadFile(root, name)
			if !slices.Contains(data, 0) {
				files[name] = string(data)
			}
			return err
		}
		return nil
	}))
	return files
}

// anchors returns the page's headings as GitHub turns them into anchors.
func anchors(page string) (all []string) {
	seen := map[string]int{}
	for _, match := range heading.FindAllStringSubmatch(fence.ReplaceAllString(page, ""), -1) {
		anchor := strings.ReplaceAll(unsafe.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
		if seen[anchor]++; seen[anchor] > 1 {
			anchor += "-" + strconv.Itoa(seen[anchor]-1)
		}
		all = append(all, anchor)
	}
	return all
}

// has reports whether target, a path with perhaps an anchor, leads somewhere from the folder dir.
func (files tree) has(dir, target string) bool {
	name, anchor, anchored := strings.Cut(target, "#")
	text, ok := files[path.Join(dir, name)]
	return ok && (!anchored || slices.Contains(anchors(text), anchor))
}

// dead returns the links in the named file that lead nowhere.
func (files tree) dead(name string) (dead []string) {
	if path.Ext(name) != ".md" {
		text := strings.ReplaceAll(files[name], `\-`, "-") // as roff writes it
		for _, target := range mention.FindAllString(text, -1) {
			target = strings.TrimPrefix(strings.TrimLeft(target, "./"), "usr/share/doc/nfcsec/")
			if !files.has(".", target) && !files.has("docs", target) && !files.has(path.Dir(name), target) {
				dead = append(dead, target)
			}
		}
		return dead
	}
	for _, match := range link.FindAllStringSubmatch(fence.ReplaceAllString(files[name], ""), -1) {
		target := match[1]
		if target[0] == '#' {
			target = path.Base(name) + target
		}
		if !strings.Contains(target, "://") && !files.has(path.Dir(name), target) {
			dead = append(dead, match[1])
		}
	}
	return dead
}

func TestNoDeadLinks(t *testing.T) {
	files := checkout(t)
	for name := range files {
		if path.Dir(name) != "test/manual" {
			for _, target := range files.dead(name) {
				t.Errorf("%s names %s, which does not exist", name, target)
			}
		}
	}
}

func TestDeadLinksAreFound(t *testing.T) {
	files := tree{
		"docs/guide/a.md": "# The CA's `key`\n```sh\n# comment\n```\n[1](#the-cas-key) [2](#comment) [3](../b.md#x-1) [4](b.md) [5](../b.md#y)",
		"docs/b.md":       "# X\n## X",
		"main.go":         `// See docs/b.md, guide/a.md#the-cas-key, docs/a.md and /usr/share/doc/nfcsec/c.md.`,
	}
	for name, want := range map[string][]string{
		"docs/guide/a.md": {"#comment", "b.md", "../b.md#y"},
		"main.go":         {"docs/a.md", "c.md"},
	} {
		if got := files.dead(name); !slices.Equal(got, want) {
			t.Errorf("%s has the dead links %q, want %q", name, got, want)
		}
	}
}

func TestReadmeListsEveryPage(t *testing.T) {
	files := checkout(t)
	for name := range files {
		if strings.HasPrefix(name, "docs/") && path.Ext(name) == ".md" && !strings.Contains(files["README.md"], "("+name+")") {
			t.Errorf("README.md has no link to %s", name)
		}
	}
}
