"""The choices and headings that the framework and the reporting standards fix."""

from typing import NamedTuple


class Context(NamedTuple):
    situation: str
    arrangement: str  # of the modules, as is usual there


# After Table 1 of Nguyen, Howick and Megiddo (2024).
CONTEXTS = {
    "strategy and operations": Context(
        "A broad policy has to work in many different local settings.",
        "Agents give a close-up of one part of a system of stocks.",
    ),
    "uncertainty": Context(
        "Cause and effect are the focus, but parts of the system are random or poorly known.",
        "Agents supply the chance, at the place where it arises.",
    ),
    "disciplines": Context(
        "The processes at work belong to several fields.",
        "Each field has a module, in the method that its experts use.",
    ),
    "subsystems": Context(
        "The system is made of connected parts that differ in kind.",
        "Each part has a module, in the method that suits it.",
    ),
    "environment": Context(
        "Individuals interact within surroundings that they change, and that change them.",
        "Agents live in an environment of stocks and flows.",
    ),
    "internal dynamics": Context(
        "Individuals interact, and each has dynamics of its own inside.",
        "Each agent holds stocks and flows.",
    ),
}

HYBRID_DESIGNS = {
    "parallel": "Independent models of one problem run side by side.",
    "sequential": "What one module gives is the next one's input, and nothing comes back.",
    "interaction": "Distinct modules exchange information again and again as they run.",
    "enrichment": "One method leads, and borrows a part from another.",
    "integration": "The methods are woven into one model, with no seam between them.",
    "dynamically switching": "The same things are stocks at some times, and agents at others.",
}

# The design concepts of ODD (Grimm et al. 2020), each with what it asks.
ODD_CONCEPTS = {
    "basic principles": "Which theories or hypotheses does the design rest on?",
    "emergence": "Which results arise from the behaviour of the parts, and which are imposed?",
    "adaptation": "How do agents respond to their own state and their surroundings?",
    "objectives": "What do agents try to achieve when they choose?",
    "learning": "Do agents change their rules with experience?",
    "prediction": "How do agents foresee the results of their choices?",
    "sensing": "What can agents know?",
    "interaction": "How do agents affect each other?",
    "stochasticity": "What is left to chance?",
    "collectives": "Do agents form groups that act or are acted on?",
    "observation": "What is read from a run?",
}

# The items of STRESS (Monks et al. 2019), each with its section and what it asks.
STRESS_ITEMS = {
    "purpose": ("Objectives", "What is the model for?"),
    "outputs": ("Objectives", "Which measures are reported?"),
    "aims of experiments": ("Objectives", "Which questions do the experiments answer?"),
    "overview diagram": ("Logic", "What does the model look like as a whole?"),
    "base logic": ("Logic", "How does the model work?"),
    "scenario logic": ("Logic", "How do the scenarios differ from the base model?"),
    "algorithms": ("Logic", "Which parts are computed by code?"),
    "components": ("Logic", "What is the model made of?"),
    "data sources": ("Data", "Where do the data come from?"),
    "pre-processing": ("Data", "How were the data prepared?"),
    "input parameters": ("Data", "Which values are used?"),
    "assumptions": ("Data", "What is assumed where there are no data?"),
    "initialisation": ("Experimentation", "How does a run begin, and is there a warm-up?"),
    "run length": ("Experimentation", "How long is a run?"),
    "estimation": ("Experimentation", "How many replications are made, and how is error judged?"),
    "software": ("Implementation", "What is the model written in?"),
    "random sampling": ("Implementation", "How are random numbers made?"),
    "execution": ("Implementation", "How does time advance, and what happens in a tie?"),
    "system": ("Implementation", "On what hardware was it run, and how long did that take?"),
    "code access": ("Code access", "Where can the model be had?"),
}
