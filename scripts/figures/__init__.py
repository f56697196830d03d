"""The manual's figures. The module `NAME.py` has a function `draw`, whose matplotlib Figure becomes
`docs/figures/NAME.png`. A figure of a long study is `draw(results: Path)`, and reads the folder
that its page's command wrote."""
