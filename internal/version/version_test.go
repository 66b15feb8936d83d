package version

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
)

// Real builds are checked by the adoption test in internal/test/checks/docs.
func TestTheVersionIsThatOfTheSDKsCode(t *testing.T) {
	app := debug.Module{Path: "example.com/app", Version: "v9.0.0"}
	requiring := func(version string, replacement *debug.Module) debug.BuildInfo {
		return debug.BuildInfo{Main: app, Deps: []*debug.Module{
			{Path: modulePath + "-extras", Version: "v8.0.0"},
			{Path: modulePath, Version: version, Replace: replacement},
		}}
	}
	for name, c := range map[string]struct {
		info debug.BuildInfo
		want string
	}{
		"a dependency":            {requiring("v1.2.3", nil), "v1.2.3"},
		"replaced by a version":   {requiring("v1.2.3", &debug.Module{Path: "example.com/fork", Version: "v1.2.4"}), "v1.2.4"},
		"replaced by a folder":    {requiring("v1.2.3", &debug.Module{Path: "../sdk", Version: "(devel)"}), "dev"},
		"in a workspace":          {requiring("(devel)", nil), "dev"},
		"the main module":         {debug.BuildInfo{Main: debug.Module{Path: modulePath, Version: "v1.2.3+dirty"}}, "v1.2.3+dirty"},
		"the main module, bare":   {debug.BuildInfo{Main: debug.Module{Path: modulePath}}, "dev"},
		"missing from build info": {debug.BuildInfo{Main: app}, "dev"},
	} {
		assert.Equal(t, c.want, versionIn(&c.info), name)
	}
}
