"""Cast iron: from tests of the iron to each link's durability."""
