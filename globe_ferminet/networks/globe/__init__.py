"""The networks of Gao & Günnemann 2023, whose orbitals are generated and then learnt."""
