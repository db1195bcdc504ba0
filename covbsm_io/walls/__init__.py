"""What the formats share: from a drawing's layers and lines to walls, floors and storeys."""
