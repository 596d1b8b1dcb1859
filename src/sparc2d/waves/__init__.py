"""Wave propagation through a flow, and its adjoint."""
