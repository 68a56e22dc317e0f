"""A pseudo-tree that the agents build, and the base of the algorithms that search along one.

In a pseudo-tree the variables of each constraint lie on one path from the root, so the subtrees of
an agent are independent once it and its ancestors have values. An agent's *separator* is the
ancestors that share a constraint with its subtree, and the largest one's size is the tree's
*width*.
"""
