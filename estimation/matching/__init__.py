"""Finding each recipient's nearest donors, and sharing the k places among ties."""
