"""How an audit is shown: that of classes, and that of a number."""
