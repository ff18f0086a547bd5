//! Names a page's anonymity set from its demand so far.
