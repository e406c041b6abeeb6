"""Tables of any layout: users' own, the UN's and Eurostat's.

    file or frame -> sheet -> layout -> rows -> pieces -> series

A *sheet* is a grid of cells. Its *layout* says which columns hold labels and which hold values,
and its *context* what the columns leave unsaid. A *piece* is one variable of one sex of one
country, and the pieces of all tables together make each country's series.
"""
