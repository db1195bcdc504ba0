"""What PDF and SVG share: from the marks on a page to a drawing."""
