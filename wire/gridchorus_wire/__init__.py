"""What plant, agents and link emulator share. Internal: the public part is docs/protocol.md."""
