package contract

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// shape maps the path of each field to the kinds of value seen there, null aside.
type shape map[string][]string

func (s shape) add(path string, value any) {
	kinds := s[path]
	if kind := fmt.Sprintf("%T", value); value != nil && !slices.Contains(kinds, kind) {
		kinds = append(kinds, kind)
	}
	s[path] = kinds
	for _, usersOwn := range []string{".data", ".item", ".rows[]", ".schema"} {
		if strings.HasSuffix(path, usersOwn) {
			return
		}
	}
	switch value := value.(type) {
	case map[string]any:
		for name, member := range value {
			s.add(path+"."+name, member)
		}
	case []any:
		for _, element := range value {
			s.add(path+"[]", element)
		}
	}
}

func TestEmbeddedServerAnswersWithTheDocumentedFields(t *testing.T) {
	all, traffic := documented(t), tour(t)
	for _, op := range all {
		t.Run(op.route(), func(t *testing.T) {
			for _, example := range responses(t, all, op) {
				if example.Status == http.StatusServiceUnavailable {
					continue // it is never unhealthy
				}
				want, got := shape{}, shape{}
				want.add("", tree(t, example.Body))
				for _, x := range traffic {
					if x.route == op.route() && (x.status == example.Status || example.Status == 0) {
						got.add("", tree(t, x.body))
					}
				}
				require.NotEmpty(t, got, "the tour got no HTTP %d", example.Status)
				for path, kinds := range want {
					if strings.HasPrefix(path, ".indexes[]") || path == ".settings.allowedRegions[]" {
						continue // its tables have none, and its organizations no restriction
					}
					if assert.Contains(t, got, path) && len(kinds) > 0 {
						assert.Subset(t, kinds, got[path], "the type of %s", path)
					}
				}
			}
		})
	}
}
