"""Controllers, with the state that they see and the commands that they give.

`interface` defines a controller. Three built-in controllers track a plan: `balance_controller`,
`com_controller` and `soft_ankle_controller`. `policy` runs a learned policy. Nothing in this package
depends on a physics engine.
"""
