"""The tables behind the `ops` views. They are private: only the views are a contract."""
