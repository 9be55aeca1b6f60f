<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="Doses" name="Doses" substanceUnits="item" timeUnits="day" extentUnits="item">
    <annotation>
      <kermack:notes xmlns:kermack="urn:kermack:sbml:1" version="0.1.0" simulation="{&quot;until&quot;: 40}"/>
    </annotation>
    <listOfUnitDefinitions>
      <unitDefinition id="day">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="86400"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="population" spatialDimensions="3" size="1" units="dimensionless" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" compartment="population" initialAmount="1000" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="V" compartment="population" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="nu" name="ν" value="30" constant="true">
        <annotation>
          <kermack:notes xmlns:kermack="urn:kermack:sbml:1" name="ν"/>
        </annotation>
      </parameter>
      <parameter id="S_share" constant="false">
        <annotation>
          <kermack:notes xmlns:kermack="urn:kermack:sbml:1" role="share"/>
        </annotation>
      </parameter>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="S_share">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <piecewise>
            <piece>
              <cn type="integer"> 1 </cn>
              <apply>
                <or/>
                <apply>
                  <gt/>
                  <ci> S </ci>
                  <cn type="integer"> 0 </cn>
                </apply>
                <apply>
                  <leq/>
                  <ci> nu </ci>
                  <cn type="integer"> 0 </cn>
                </apply>
              </apply>
            </piece>
            <otherwise>
              <apply>
                <divide/>
                <cn type="integer"> 0 </cn>
                <ci> nu </ci>
              </apply>
            </otherwise>
          </piecewise>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="doses" reversible="false">
        <annotation>
          <kermack:notes xmlns:kermack="urn:kermack:sbml:1" role="flow"/>
        </annotation>
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="V" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> nu </ci>
              <ci> S_share </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
