"""The reader of plain tables, whether they hold data or forecasts.

    file or frame -> sheet -> layout -> rows -> table -> pieces -> series

A *sheet* is a grid of cells. Its *layout* says which columns hold labels and which hold values,
and its *context* what the columns leave unsaid. A *facet* is one label of every value, such as its
sex. Up to there, `forecasts` takes the same steps. A *piece* is one variable of one sex of one
country, and the pieces of all tables together make each country's series.

Every sheet, column and row of numbers is either read or named in the `Remarks`.
"""
