// These tests cut across the parts of the SDK: deployments, processes, interleavings,
// faults on the way to the service, long runs, and the recipes of the manual.
package scenarios_test
