"""Benchmarks of speed, memory and accuracy. Run them on an idle machine; docs/performance.md has the timings."""
