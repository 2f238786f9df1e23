"""A search of one trial at a time: for `Optimizer`, asynchronous workers and fidelities."""
