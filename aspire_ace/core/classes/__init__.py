"""Class averages: templates that are each learnt from their own picks."""
