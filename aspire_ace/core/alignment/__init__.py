"""The one aligner: it scores picks against templates at every shift, rotation and hand."""
