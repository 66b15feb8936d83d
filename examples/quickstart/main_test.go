package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/terrascale-go/terrascale/examples/internal/demotest"
)

func TestOutput(t *testing.T) {
	assert.Equal(t, `started the embedded server
the password is right, and the server asks for an MFA code
logged in as demo@example.com
created a database, which is Active
created an API key with the scopes [database:read database:write]
wrote an item with the key
read it back: {Name:Ada}
61 minutes later, a call succeeded on a refreshed token
revoked the key
the key is now refused: unauthorized
`, demotest.Output(t, main))
}

func TestCleansUp(t *testing.T) { demotest.CleansUp(t, main) }
