"""The variational refit of eta = F x + B u that `refined` adds to the paper."""
