package hail_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// filesEndingIn returns the contents of the module's files with that ending, by path.
func filesEndingIn(t *testing.T, ending string) map[string]string {
	files := map[string]string{}
	err := filepath.WalkDir(".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir() && path != "." && strings.HasPrefix(entry.Name(), "."):
			err = filepath.SkipDir
		case strings.HasSuffix(path, ending):
			var content []byte
			content, err = os.ReadFile(path)
			files[path] = string(content)
		}
		return err
	})
	if err != nil || len(files) == 0 {
		t.Fatalf("found %d files ending in %s: %v", len(files), ending, err)
	}
	return files
}

func TestDocsNameOnlyTestsAndPagesThatExist(t *testing.T) {
	tests := map[string]bool{}
	for _, source := range filesEndingIn(t, "_test.go") {
		for _, match := range regexp.MustCompile(`(?m)^func (Test\w+)\(`).FindAllStringSubmatch(source, -1) {
			tests[match[1]] = true
		}
	}
	for path, page := range filesEndingIn(t, ".md") {
		for _, match := range regexp.MustCompile("`(Test\\w+)`").FindAllStringSubmatch(page, -1) {
			if !tests[match[1]] {
				t.Errorf("%s names %s", path, match[1])
			}
		}
		for _, match := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllStringSubmatch(page, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), match[1])); err != nil {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
}
