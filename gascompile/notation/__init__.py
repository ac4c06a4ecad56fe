"""Formulas as a paper prints them, in text, LaTeX and MathML. It knows no models.

`shortening` finds short forms and `where` names what they share, both by the matching in `parts`.
`sheet` lays out the equations, `formulas` writes each one, and `styles` spells its marks.
"""
