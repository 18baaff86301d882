"""Speed and accuracy beside the peers: `make bench`, or `make bench CASES="regression pricing"`."""
