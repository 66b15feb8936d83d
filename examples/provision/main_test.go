package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/terrascale-go/terrascale/examples/internal/demotest"
)

func TestOutput(t *testing.T) {
	assert.Equal(t, `started the embedded server
created an organization and switched to it
invited colleague@example.com as readonly
created a database: Creating then Active
created the repository companies
created the API key crm
rotated the key, and stored {Name:Example Ltd Employees:12} with the new one
ensured the key reports; it is new: true
ensured the key reports; it is new: false
`, demotest.Output(t, main))
}

func TestCleansUp(t *testing.T) { demotest.CleansUp(t, main) }
