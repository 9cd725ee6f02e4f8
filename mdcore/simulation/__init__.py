"""How well does a method do, where the truth is known?"""
