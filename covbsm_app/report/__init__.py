"""The installer's report, and the parts that other pages share with it."""
