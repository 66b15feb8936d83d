package terrascaletest_test

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestInjectAndRequestsAgreeOnWhatARouteCovers(t *testing.T) {
	const item = "/api/v1/databases/{databaseId}/items/{pk}"
	sent := []string{"GET /a/1", "DELETE /b", "GET /c", "DELETE /d/1", "GET /e/1"}
	for route, want := range map[string][]string{
		"GET " + item + "[/{sk}]":    {"/a/1", "/c", "/e/1"},
		"DELETE " + item + "[/{sk}]": {"/b", "/d/1"},
		"GET " + item + "/{sk}":      {"/a/1", "/e/1"},
		"GET " + item:                {"/c"},
		item:                         {"/b", "/c"},
		item + "[/{sk}]":             {"/a/1", "/b", "/c", "/d/1", "/e/1"},
	} {
		const times = 2
		w := newWire(t, terrascaletest.InMemory())
		require.NoError(t, w.Inject(route, times, terrascaletest.Fault{Status: 503}))
		var failed, logged []string
		for _, request := range sent {
			method, key, _ := strings.Cut(request, " ")
			status, _ := w.send(w.APIKey, method, w.items+key, "")
			if status == 503 {
				failed = append(failed, key)
			}
		}
		for _, request := range w.Requests(route) {
			logged = append(logged, strings.TrimPrefix(request.URI, w.items))
		}
		assert.Equal(t, want, logged, route)
		assert.Equal(t, want[:min(times, len(want))], failed, route)
		assert.Len(t, w.Requests(route, route), len(want), "a request is listed once")
	}
}

func TestEveryRouteInTheCommentsAndTheManualIsKnown(t *testing.T) {
	server := terrascaletest.InMemory()
	inComment := regexp.MustCompile(`(?m)^// ([A-Z]+ /\S+)`)
	inManual := regexp.MustCompile(`"((?:[A-Z]+ )?/(?:api|auth|databases)/[^"]*)"`)
	for glob, pattern := range map[string]*regexp.Regexp{"../*.go": inComment, "../database/*.go": inComment, "../docs/*.md": inManual} {
		paths, err := filepath.Glob(glob)
		require.NoError(t, err)
		var text strings.Builder
		for _, path := range paths {
			text.WriteString(kit.ReadFile(t, path))
		}
		matches := pattern.FindAllStringSubmatch(text.String(), -1)
		require.NotEmpty(t, matches, glob)
		for _, match := range matches {
			assert.NoError(t, server.Inject(match[1], 1, terrascaletest.Fault{}))
		}
	}
}
