// Package docs checks that the README and the manual work as written.
package docs

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	root       = "../../../.."
	readme     = root + "/README.md"
	modulePath = "github.com/terrascale-go/terrascale"
)

func pages(t *testing.T) []string {
	t.Helper()
	top, _ := filepath.Glob(root + "/*.md")
	manual, _ := filepath.Glob(root + "/docs/*.md")
	require.NotEmpty(t, manual)
	return append(top, manual...)
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func write(t *testing.T, path, text string) {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

// blocks returns a page's fenced code in one language.
func blocks(t *testing.T, page, language string) (code []string) {
	t.Helper()
	for _, match := range regexp.MustCompile("(?ms)^```"+language+"\n(.*?)^```$").FindAllStringSubmatch(read(t, page), -1) {
		code = append(code, match[1])
	}
	return code
}

// run returns the standard output of a command that must succeed.
func run(t *testing.T, dir string, env []string, name string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.Output()
	require.NoError(t, err, "%s %q:\n%s%s", name, args, out, &stderr)
	return strings.TrimSpace(string(out))
}

func TestLinksLeadSomewhere(t *testing.T) {
	for _, page := range pages(t) {
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+\.md)(?:#([\w-]+))?\)`).FindAllStringSubmatch(read(t, page), -1) {
			target := read(t, filepath.Join(filepath.Dir(page), link[1]))
			if heading := strings.ReplaceAll(link[2], "-", " "); heading != "" {
				assert.Contains(t, strings.ToLower(target), "# "+heading+"\n", "%s links to %s", page, link[0])
			}
		}
	}
}

func TestTheManualHasTheRecipesThatAreRun(t *testing.T) {
	var manual strings.Builder
	for _, page := range pages(t) {
		manual.WriteString(read(t, page))
	}
	// A declaration is one line, or ends with a brace on a line of its own.
	declaration := regexp.MustCompile(`(?m)^(?:func|type) .*(?:[{,]\n(?s:.*?)^\}|[^{,\n])$`)
	recipes := declaration.FindAllString(read(t, "../recipes/recipes_test.go"), -1)
	require.Len(t, recipes, 12)
	for _, recipe := range recipes {
		assert.Contains(t, manual.String(), recipe)
	}
}
