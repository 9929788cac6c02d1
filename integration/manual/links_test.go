package manual

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/vouch/vouch/internal/rig"
)

var (
	linkPattern    = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	codePattern    = regexp.MustCompile("`[^`\n]*`")
	headingPattern = regexp.MustCompile(`(?m)^#+ +(.*)$`)
	punctuation    = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors returns the anchors that GitHub gives to a page's headings.
func anchors(p page) map[string]bool {
	found := make(map[string]bool)
	for _, heading := range headingPattern.FindAllStringSubmatch(p.prose, -1) {
		words := punctuation.ReplaceAllString(strings.ToLower(heading[1]), "")
		first := strings.ReplaceAll(words, " ", "-")
		anchor := first
		for repeat := 1; found[anchor]; repeat++ {
			anchor = fmt.Sprintf("%s-%d", first, repeat)
		}
		found[anchor] = true
	}
	return found
}

// brokenLinks describes each link to a file or heading that the repository lacks.
func brokenLinks(repository fs.FS, pages []page) (broken []string) {
	anchorsOf := make(map[string]map[string]bool)
	for _, p := range pages {
		anchorsOf[p.name] = anchors(p)
	}
	for _, p := range pages {
		for i, line := range strings.Split(p.prose, "\n") {
			for _, link := range linkPattern.FindAllStringSubmatch(codePattern.ReplaceAllString(line, ""), -1) {
				if strings.Contains(link[1], "://") {
					continue
				}
				file, anchor, hasAnchor := strings.Cut(link[1], "#")
				target := p.name
				if file != "" {
					target = path.Join(path.Dir(p.name), file)
				}
				_, err := fs.Stat(repository, target)
				switch {
				case err != nil:
					broken = append(broken, fmt.Sprintf("%s:%d: there is no file %s", p.name, i+1, target))
				case hasAnchor && !anchorsOf[target][anchor]:
					broken = append(broken, fmt.Sprintf("%s:%d: %s has no heading #%s", p.name, i+1, target, anchor))
				}
			}
		}
	}
	return broken
}

func TestEveryLinkResolves(t *testing.T) {
	for _, problem := range brokenLinks(os.DirFS(rig.Root()), readManual(t)) {
		t.Error(problem)
	}
}

func TestMissingFilesAndHeadingsAreFound(t *testing.T) {
	repository := fstest.MapFS{"docs/a.md": {}, "docs/b.md": {}, "LICENSE": {}}
	pages := []page{
		parsePage("docs/a.md", "# A\n[good](#a) [good](b.md#1-put-and-del-1) [good](../LICENSE) `f[i](x)`\n[bad](c.md) [bad](b.md#a)"),
		parsePage("docs/b.md", "# 1. `put`, and del\n# 1. Put and del\n```\n# a\n```"),
	}
	got := strings.Join(brokenLinks(repository, pages), "\n")
	want := "docs/a.md:3: there is no file docs/c.md\ndocs/a.md:3: docs/b.md has no heading #a"
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestTheReadmesTableListsEveryPage(t *testing.T) {
	pages := readManual(t)
	readme := pages[0]
	for _, p := range pages[1:] {
		row := regexp.MustCompile(`(?m)^\| \[[^]]+\]\(` + regexp.QuoteMeta(p.name) + `\) \|`)
		if !row.MatchString(readme.prose) {
			t.Errorf("the README's table has no row for %s", p.name)
		}
	}
}
