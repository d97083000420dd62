"""All that is learnt about how the picks look, and comparing any pick with that."""
