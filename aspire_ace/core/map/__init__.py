"""A 3-D map: templates that are all tied together, as the views of one volume."""
