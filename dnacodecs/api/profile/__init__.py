"""Information profiles: how many bits the mixer's model spends along each record."""
