"""What `pipefit init` guesses: what each export holds, its columns, and how two of them join."""
