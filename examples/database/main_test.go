package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/terrascale-go/terrascale/examples/internal/demotest"
)

func TestOutput(t *testing.T) {
	assert.Equal(t, `started the embedded server
stocked 2 lamps
placed an order at 2026-03-01T09:00:00Z
placed an order at 2026-03-02T14:30:00Z
rolled back an order: ConditionalCheckFailed
since March 2: order#2026-03-02T14:30:00Z {Product:lamp}
visits counted with Modify: 10
the list after an older program changed it: [{Name:eggs AddedBy:} {Name:Milk AddedBy:ada}]
sales from SQL: {Day:2026-03-02 TotalCents:4900}
`, demotest.Output(t, main))
}

func TestCleansUp(t *testing.T) { demotest.CleansUp(t, main) }
