"""How a model's states and operators are laid on qubits."""
