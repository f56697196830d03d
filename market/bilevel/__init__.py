"""The operator's bilevel problem under hybrid pricing. docs/model.md gives the mathematics."""
