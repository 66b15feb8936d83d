// Package version reports which version of the SDK a program was built with.
package version

import (
	"runtime/debug"
	"sync"
)

const (
	modulePath  = "github.com/terrascale-go/terrascale"
	unversioned = "dev"
)

// userAgent is worked out once, since reading the build info parses all of it.
var userAgent = sync.OnceValue(func() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = new(debug.BuildInfo)
	}
	return "terrascale-go/" + versionIn(info)
})

// UserAgent returns the default User-Agent header.
func UserAgent() string { return userAgent() }

// versionIn returns the version of the SDK's code that a build holds.
func versionIn(info *debug.BuildInfo) string {
	modules := append([]*debug.Module{&info.Main}, info.Deps...)
	for _, module := range modules {
		if module.Path != modulePath {
			continue
		}
		// The version that was required says nothing about the code that replaced it.
		if module.Replace != nil {
			module = module.Replace
		}
		if module.Version != "" && module.Version != "(devel)" {
			return module.Version
		}
	}
	return unversioned
}
